from phasectl.cli.main import main

main()
