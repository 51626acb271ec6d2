import pytest

from sbml_pathint._cli import main


@pytest.fixture
def run(capsys):
    def run(*arguments, status=0):
        try:
            found = main(list(map(str, arguments)))
        except SystemExit as stop:
            found = stop.code
        out, err = capsys.readouterr()
        assert found == status, err
        return out, err

    return run
