"""The live page: a small web server beside the service, and the static files that it serves."""
