"""Writes the page."""

from testbench.reference.page import PAGE, reference

PAGE.write_text(reference(), "utf-8", newline="\n")
