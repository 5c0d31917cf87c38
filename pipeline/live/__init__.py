"""The page that follows a running pipeline."""
