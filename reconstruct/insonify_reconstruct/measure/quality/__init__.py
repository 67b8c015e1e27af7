"""The measurements that need only an image: points, scores and lines."""
