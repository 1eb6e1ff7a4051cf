"""The Python programs of commit 40a8376: its examples, and the code in its README and manual."""
