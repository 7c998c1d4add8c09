from rampctl.cli import main
from rampctl.name_clashes import refuse_clashes

if __name__ == "__main__":
    try:
        main()
    except ImportError:
        refuse_clashes(["roadside", "service"])  # `python -m` puts the working folder on the path
        raise
