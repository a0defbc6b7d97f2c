"""The filling of stacks that stay in their files, for the command and for Your data."""
