"""The classes for a stream: the detector stage as an object, and clients of a running pipeline."""
