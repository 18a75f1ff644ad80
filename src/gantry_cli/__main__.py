from gantry_cli.main import main

main()
