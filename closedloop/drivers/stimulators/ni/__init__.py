"""Analog outputs of National Instruments cards. docs/stimulators.md explains the design."""
