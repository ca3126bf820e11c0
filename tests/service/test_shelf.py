from obligor.service import shelf
from obligor.service.upkeep import Upkeep


def test_a_full_shelf_keeps_its_champions(site, monkeypatch):
    monkeypatch.setattr(shelf, "CAPACITY", 1)
    site.train()
    Upkeep(site.service).close()
    champion, *others = site.service.latest_catalog().versions.values()
    for version in others:
        site.service.shelf.trained(version)
    loaded = [site.service.shelf.if_loaded(each) is not None for each in (champion, *others)]
    assert loaded == [True, False, True]
