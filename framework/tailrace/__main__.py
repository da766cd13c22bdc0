from tailrace._cli.main import main

main(prog_name="tailrace")
