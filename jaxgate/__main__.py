from jaxgate.cli.main import main

main()
