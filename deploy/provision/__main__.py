import sys


def main() -> None:
    try:
        import cryptography  # noqa: F401

        from deploy.provision.commands import provision
        from meek.protocol.errors import MeekError
        from meek.protocol.text import printable
    except ModuleNotFoundError as error:
        sys.exit(f"provision: {error.name} is missing; install it with: pip install '.[deploy]'")
    try:
        provision(prog_name="python -m deploy.provision")
    except (MeekError, OSError) as error:
        sys.exit(f"provision: {printable(str(error))}")


main()
