from caster.cli.main import main

main()
