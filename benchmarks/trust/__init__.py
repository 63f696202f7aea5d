"""How often a bad network comes without a warning, and a good one with one."""
