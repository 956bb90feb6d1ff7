"""These studies score the removal of blinks, tACS artifacts and damaged channels."""
