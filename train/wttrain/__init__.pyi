from .adapters.modules import TorchPolicy as TorchPolicy
from .client_ppo import ClientPPO as ClientPPO
from .export import export_policy as export_policy
from .set_policy import SetPolicy as SetPolicy
from .trainer import train as train
from .vec_env import WTBidVecEnv as WTBidVecEnv
from .vec_env import WTSlotVecEnv as WTSlotVecEnv
