"""Frames, messages, plans, results and table rows: the plain typed data that every layer shares."""
