"""What a user's own program needs: the detector in process, and clients of running stages."""
