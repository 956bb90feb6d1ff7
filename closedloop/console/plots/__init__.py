"""The console's live plots."""
