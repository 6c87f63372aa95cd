import pytest
from hypothesis import settings

from simstudy.cli import main

settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=20, database=None)
settings.load_profile("seeded")


@pytest.fixture
def cli(tmp_path, monkeypatch, capsys):
    """The command line in this process, in an empty folder. Returns what it printed."""
    monkeypatch.chdir(tmp_path)

    def call(*words, status=0):
        code, printed = main([*map(str, words)]), capsys.readouterr()
        assert code == status, printed.err
        return printed.out + printed.err

    return call
