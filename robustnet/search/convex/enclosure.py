"""Enclose the region in a polytope, and cut off its worst vertex again and again.

A convex function peaks at a vertex of any polytope around the region, so the vertices bound it.
Where one beats the best point of the region, the function's gradient there separates the two.
That cut needs only the region's support. A linear program has finitely many gradients, so for
one the method ends, even on a round region.
"""

from robustnet.progress import Deadline
from robustnet.search.base import Method
from robustnet.search.convex.signs import ConvexSearch
from robustnet.search.polytopes import Hull
from robustnet.shocks.regions.base import Region


class Enclosure(Method[ConvexSearch]):
    def time_share(self, search: ConvexSearch) -> float:
        assets = len(search.region.moving)
        return float(search.vertices is None and Hull.fits(10 * assets, assets, len(search.point)))

    def run(self, search: ConvexSearch, deadline: Deadline) -> None:
        region, cuts = search.region, 0
        polytope = Hull.of(Region.cover(region)[0])
        while not search.done and not deadline.passed() and polytope.can_be_cut:
            worst = int(polytope.bounds.argmax())
            if polytope.is_fresh[worst]:
                break  # No cut removed it, so the solver's accuracy is used up.
            vertex = polytope.points[worst]
            found = search.function.at(vertex)
            polytope.bounds[worst] = found.value + found.doubt
            polytope.is_fresh[worst] = True
            if polytope.bounds[worst] > search.cutoff:
                normal = found.gradient
                touching = region.extreme(normal[None])[0]
                if search.tangent(touching)[0] > search.value:
                    search.ascend(touching)
                if (cuts := cuts + 1) % 2 and region.is_polytope and region.in_closed_form:
                    # Where the function is curved, the region's own faces cut deeper.
                    face = region.retreat(vertex)[1]
                    if face @ vertex > (level := region.support(face[None])[0]):
                        polytope = polytope.cut(polytope.points @ face - level)
                        continue
                if normal @ (vertex - touching) > 0:
                    polytope = polytope.cut((polytope.points - touching) @ normal)
            search.prove(polytope.bounds.max())
        search.prove(polytope.bounds.max())
