from mrash_cli.cli.main import main

main()
