"""From a file or a frame of any format to a stream of raw pieces."""
