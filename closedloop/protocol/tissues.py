"""The tissues of a finite-element head, and the table that says which label is which."""

# In S/m: the 12 classes of Liu et al. 2017, and two more from SimNIBS. docs/fem.md has the sources.
S_PER_M = {
    "grey": 0.3333,
    "cerebellar_grey": 0.2564,
    "white": 0.1429,
    "cerebellar_white": 0.1099,
    "brainstem": 0.1538,
    "csf": 1.5385,
    "spongy_bone": 0.04,
    "compact_bone": 0.0063,
    "muscle": 0.1,
    "fat": 0.04,
    "eyes": 0.5,
    "skin": 0.4348,
    "skull": 0.01,
    "blood": 0.6,
}
