"""What keeps pages running: jobs, visitors, the address bar and the frame."""
