"""Checks the layout of the source: imports go one way, and no two types share a name.

The entries of each folder, files and subfolders alike, must not import each other in a circle.
A re-export is followed to the file that defines the item. Tests may import anything.
"""

import ast
import re
import sys
from collections import defaultdict
from collections.abc import Iterator
from graphlib import CycleError, TopologicalSorter
from pathlib import Path

ROOT = Path(__file__).resolve().parent.parent
# `Error::NotConverged` carries the last iterate.
ALLOWED = {("src/error.rs", "src/solution/answer.rs")}

Import = tuple[Path, Path]


def is_test(file: Path) -> bool:
    return any(
        part in ("tests", "tests.rs", "testing", "testing.rs") for part in file.parts
    )


def code(file: Path) -> str:
    """The text of a Rust file without its comments and its own tests."""
    text = re.sub(r"//.*", "", file.read_text())
    return re.split(r"#\[cfg\(test\)\]\s*mod \w+ \{|#\[test\]", text)[0]


def expand(tree: str) -> Iterator[list[str]]:
    """The paths of a `use` tree: `a::{b, c}` gives `a::b` and `a::c`."""
    while group := re.search(r"([\w:]*)\{([^{}]*)\}", tree):
        leaves = [
            group[1] + leaf.strip() for leaf in group[2].split(",") if leaf.strip()
        ]
        tree = tree[: group.start()] + ",".join(leaves) + tree[group.end() :]
    return (path.split(" as ")[0].strip().split("::") for path in tree.split(","))


def folder_of(file: Path) -> Path:
    """Where the submodules of a file lie."""
    return file.parent if file.name in ("mod.rs", "lib.rs") else file.with_suffix("")


def module_at(folder: Path) -> Path | None:
    files = (folder / "mod.rs", folder / "lib.rs", folder.with_suffix(".rs"))
    return next((file for file in files if file.is_file()), None)


def resolve(crate: Path, file: Path, path: list[str]) -> Path | None:
    """The file that defines what `path` names in `file`, if that is in this crate."""
    found: Path | None = None
    for name in path:
        here = folder_of(found or file)
        step = {"crate": crate, "super": here.parent, "self": here}.get(
            name, here / name
        )
        if name.islower() and (module := module_at(step)):
            found = module
        elif found:
            trees = re.findall(r"\bpub(?:\([^)]*\))? use ([^;]+);", code(found))
            export = next(
                (to for tree in trees for to in expand(tree) if to[-1] == name), None
            )
            return resolve(crate, found, export) if export else found
        else:
            break
    return found


def rust_imports(crate: Path) -> Iterator[Import]:
    for file in sorted(file for file in crate.rglob("*.rs") if not is_test(file)):
        text = re.sub(r"\bpub(\([^)]*\))? use [^;]+;|pub\(in [^)]*\)", "", code(file))
        trees = re.findall(r"\buse ([^;]+);", text)
        trees += re.findall(r"\b\w+(?:::\w+)+", re.sub(r"\buse [^;]+;", "", text))
        for path in (path for tree in trees for path in expand(tree)):
            if target := resolve(crate, file, path):
                yield file, target


def python_imports(package: Path) -> Iterator[Import]:
    for file in sorted(package.glob("*.py")):
        for node in ast.walk(ast.parse(file.read_text())):
            if isinstance(node, ast.ImportFrom) and (
                node.level or node.module == package.name
            ):
                names = [node.module] if node.level and node.module else []
                for name in names or [alias.name for alias in node.names]:
                    yield file, package / f"{name}.py"


def circles(imports: list[Import]) -> Iterator[str]:
    folders: dict[Path, dict[str, set[str]]] = defaultdict(lambda: defaultdict(set))
    for file, target in imports:
        ends = file.relative_to(ROOT), target.relative_to(ROOT)
        if file != target and (ends[0].as_posix(), ends[1].as_posix()) not in ALLOWED:
            ours, theirs = (end.parts for end in ends)
            depth = next(i for i in range(len(ours)) if ours[i] != theirs[i])
            folders[Path(*ours[:depth])][ours[depth]].add(theirs[depth])
    for folder, graph in sorted(folders.items()):
        try:
            TopologicalSorter(graph).prepare()
        except CycleError as error:
            yield f"{folder}: a circle of imports: {' -> '.join(reversed(error.args[1]))}"


def shared_names(crate: Path) -> Iterator[str]:
    places = defaultdict(list)
    for file in sorted(crate.rglob("*.rs")):
        # An indented `type` belongs to a trait.
        pattern = (
            r"^(?:pub\S* )?(?:type|trait) (\w+)|^\s*(?:pub\S* )?(?:struct|enum) (\w+)"
        )
        for names in re.findall(pattern, file.read_text(), re.MULTILINE):
            places["".join(names)].append(file.relative_to(crate).as_posix())
    for name, files in sorted(places.items()):
        if len(files) > 1:
            yield f"{name} names a type in each of {', '.join(files)}"


def main() -> int:
    crates = [ROOT / "src", ROOT / "python" / "src"]
    imports = [each for crate in crates for each in rust_imports(crate)]
    faults = list(circles([*imports, *python_imports(ROOT / "python" / "ghostmg")]))
    faults += [fault for crate in crates for fault in shared_names(crate)]
    print("\n".join(faults) or "imports go one way, and every type has its own name")
    return 1 if faults else 0


if __name__ == "__main__":
    sys.exit(main())
