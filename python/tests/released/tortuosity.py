"""The tortuosity of a scan's pores, with bounds.

Give the path of a TIFF stack whose pores have the label 0, or nothing for a made-up rock.
"""

import sys

import numpy as np
from scipy.ndimage import gaussian_filter

import ghostmg as gm


def made_up_rock() -> gm.Image:
    """Smooth noise, of which the lowest 40% is pore."""
    noise = gaussian_filter(np.random.default_rng(0).normal(size=(48, 48, 48)), sigma=2)
    return gm.Image(noise > np.quantile(noise, 0.4))


scan = gm.Image(sys.argv[1]) if sys.argv[1:] else made_up_rock()
report = gm.effective(scan, phases={0: 1.0})
porosity = report["fraction"]
print(f"porosity {porosity:.3f}")
for axis in report["axes"]:
    if axis["tortuosity"] is None:
        print(f"{axis['axis']}: no path")
        continue
    least, most = porosity / axis["upper"], porosity / axis["lower"]
    print(f"{axis['axis']}: tortuosity {axis['tortuosity']:.2f}, from {least:.2f} to {most:.2f}")
    # No pores conduct better than straight ones.
    assert 1 - 1e-3 <= least <= axis["tortuosity"] <= most
