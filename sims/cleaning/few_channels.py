"""One to four channels against the ears: their alpha beside a whole cap's, and their blinks."""

import numpy as np

from sims.table import row
from testbench.measures.few_channels import alpha_by_cap, blinks_held
from testbench.recordings import SUBJECTS


def main():
    row("Alpha at Cz, over 4 caps", "least r", "size, least", "size, most")
    for subject in SUBJECTS:
        courses = np.array(list(alpha_by_cap(subject).values()))
        sizes = courses.mean(axis=1) / courses[0].mean()
        row(f"subject {subject}", np.corrcoef(courses).min(), sizes.min(), sizes.max())
    row("One channel", "blinks held", "of", "else held")
    for site in ("Fp1", "Fz", "Cz", "Oz"):
        held, blinks, between = zip(*(blinks_held(each, site) for each in SUBJECTS), strict=True)
        row(site, sum(held), sum(blinks), max(between))


if __name__ == "__main__":
    main()
