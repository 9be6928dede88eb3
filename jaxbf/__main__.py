"""`python -m jaxbf` is the `jaxbf` command."""

from jaxbf.cli.main import main

if __name__ == "__main__":
    main()
