"""The last words of the English names of much counted animals and plants, in the singular.

Nothing in a table's numbers tells a column for each species from a column for each site.
"""

_BIRDS = """
albatross auk auklet avocet bittern blackbird blackcap bluebird bobolink booby brambling bullfinch
bunting bustard buzzard capercaillie cardinal chaffinch chat chickadee chiffchaff chough condor coot
cormorant corncrake cowbird crake crane crossbill crow cuckoo curlew dipper diver dotterel dove duck
dunlin dunnock eagle egret eider falcon fieldfare finch flamingo flycatcher fulmar gadwall gannet
geese godwit goldcrest goldeneye goldfinch goosander goose goshawk grebe greenfinch greenshank
grouse guillemot gull harrier hawk heron hobby hoopoe ibis jackdaw jay junco kestrel kingfisher kite
kittiwake kiwi knot lapwing lark linnet loon magpie mallard martin meadowlark merganser merlin
moorhen murre nightingale nightjar nuthatch oriole osprey owl oystercatcher parrot partridge pelican
penguin peregrine petrel pheasant pigeon pintail pipit plover pochard ptarmigan puffin quail rail
raven razorbill redpoll redshank redstart redwing robin rook ruff sanderling sandpiper scaup scoter
shag shearwater shelduck shoveler shrike siskin skua skylark snipe sparrow sparrowhawk spoonbill
starling stilt stonechat stork swallow swan swift tanager teal tern thrush tit treecreeper turnstone
twite vireo vulture wagtail warbler wheatear whimbrel whinchat whitethroat wigeon woodcock woodlark
woodpecker woodpigeon wren yellowhammer
"""
_MAMMALS = """
antelope baboon badger bat bear beaver bison boar bobcat buffalo caribou chamois cheetah chimpanzee
chipmunk cougar coyote deer dog dolphin dormouse eland elephant elk ferret fox gazelle giraffe goat
gorilla hare hartebeest hedgehog hippo hyena ibex impala jackal kangaroo koala kudu lemming lemur
leopard lion lynx marmot marten mice mink mole monkey moose mouse muskrat oryx otter pipistrelle
polecat porpoise possum pronghorn puma rabbit raccoon rat reindeer rhino seal sheep shrew squirrel
stoat tiger topi vole wallaby walrus warthog waterbuck weasel whale wildebeest wolf wolverine wolves
zebra
"""
_OTHERS = """
adder admiral ant aphid bass bee beetle bream bumblebee butterfly carp charr cod crab crayfish
crocodile damselfly dragonfly eel fritillary frog gecko gentian grasshopper grayling haddock
hairstreak herring lamprey lizard lobster mackerel minnow monarch moth mussel newt orchid oyster
perch pike plaice ray roach salamander salmon sardine shark skink skipper snail snake spider
stickleback sturgeon swallowtail toad tortoise trout tuna turtle wasp weevil
"""
CREATURES = frozenset(f"{_BIRDS} {_MAMMALS} {_OTHERS}".split())
