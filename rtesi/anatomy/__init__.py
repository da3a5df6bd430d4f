"""The cortex, the head around it, and the subject model that joins them to electrodes."""
