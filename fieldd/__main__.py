from fieldd.cli import main

main(prog_name="fieldd")
