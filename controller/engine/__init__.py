"""Taking, filing, retrying and replaying every reading, and reopening a stored run."""
