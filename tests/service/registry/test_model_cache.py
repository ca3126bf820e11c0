from obligor.service.registry.refresher import Refresher


def test_a_full_cache_keeps_its_champions(site):
    site.service.models.capacity = 1
    site.train()
    Refresher(site.service).close()
    champion, *others = site.service.latest_catalog().versions.values()
    for version in others:
        site.service.models.trained(version)
    loaded = [site.service.models.if_loaded(each) is not None for each in (champion, *others)]
    assert loaded == [True, False, True]
