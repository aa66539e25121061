"""The `unroom` command."""
