"""Stage 4: how far an estimated network can be trusted."""
