"""A PV plant's currents, power and fuse load."""
