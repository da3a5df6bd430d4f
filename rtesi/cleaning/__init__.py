"""From what an amplifier sends to referenced volts that can be trusted."""
