"""`closedloop group-networks`: where many people's networks agree."""
