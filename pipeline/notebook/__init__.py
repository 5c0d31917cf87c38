"""What users call from Python: arrays, runs and recordings, with their tables, labelled arrays and pictures."""
