"""`python -m nftlink` is the `nftlink` command."""

from nftlink.cli import main

if __name__ == "__main__":
    main()
