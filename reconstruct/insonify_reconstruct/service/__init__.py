"""The reconstruction service: frames come from the stream, and images from worker processes."""
