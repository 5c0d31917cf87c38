"""Detection on arrays, with no stream."""
