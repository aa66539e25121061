"""`python -m unroom`."""

from unroom.cli import main

main()
