"""The stimulation strategies, a file each. `closedloop/built_in.py` lists them."""
