from rampctl.cli import main
from rampctl.name_clashes import ONLY_FOR_COMMANDS, refuse_clashes

if __name__ == "__main__":
    try:
        main()
    except ImportError:
        refuse_clashes(ONLY_FOR_COMMANDS)  # `python -m` puts the working folder on the path
        raise
