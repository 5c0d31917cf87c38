"""Run files, as users open them."""
