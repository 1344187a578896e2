from jointfx.cli import main

main()
