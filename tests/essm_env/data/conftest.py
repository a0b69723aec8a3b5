import pytest

from essm_env.data.options import ReadOptions
from essm_env.data.survey import survey_files


@pytest.fixture
def read(tmp_path):
    """Saves each text (or list of lines, or bytes) as a file, and reads the series by name."""

    def read(*contents, unit=None, columns=(), **options):
        paths = []
        for number, content in enumerate(contents):
            if isinstance(content, list):
                content = "\n".join(content) + "\n"
            paths.append(tmp_path / f"meter{number}.csv")
            paths[-1].write_bytes(content.encode() if isinstance(content, str) else content)
        options = ReadOptions(unit=(unit,) if unit else (), **options)
        surveys = survey_files(paths, options, columns)
        return {series.name: series for survey in surveys for series in survey.series}

    return read


@pytest.fixture
def read_one(read):
    def read_one(*contents, **options):
        (series,) = read(*contents, **options).values()
        return series

    return read_one
