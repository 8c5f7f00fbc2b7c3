import pytest
from saved_arrays import SAVERS


@pytest.fixture(params=SAVERS)
def saved(request, tmp_path):
    def save(**variables):
        SAVERS[request.param](tmp_path / request.param, variables)
        return tmp_path / request.param

    return save
