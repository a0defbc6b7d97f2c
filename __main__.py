"""`python -m polynya`, once installed. In a checkout, `polynya.py` answers."""

from polynya.core.cli import main

main()
