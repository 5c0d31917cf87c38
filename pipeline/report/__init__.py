"""A stored run as a page of pictures, or as CSV or JSON Lines."""
