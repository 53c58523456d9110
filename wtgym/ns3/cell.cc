// 802.11b cells in ns-3, whose access points make the attempts that they are asked for. process.py asks.
//
// Standard input and output carry doubles. First come the fields of Settings, each client's distance and each
// cell's run. A request is a number of slots and the room in a queue; then for each cell, its queue's length
// and that much room of Waiting. The reply has for each cell a Verdict for each slot, and the Counts so far.

#include <ns3/channel-access-manager.h>
#include <ns3/config.h>
#include <ns3/constant-position-mobility-model.h>
#include <ns3/double.h>
#include <ns3/error-model.h>
#include <ns3/jakes-propagation-loss-model.h>
#include <ns3/propagation-delay-model.h>
#include <ns3/rng-seed-manager.h>
#include <ns3/string.h>
#include <ns3/txop.h>
#include <ns3/uinteger.h>
#include <ns3/wifi-mac.h>
#include <ns3/wifi-mpdu.h>
#include <ns3/wifi-net-device.h>
#include <ns3/yans-wifi-helper.h>
#include <ns3/yans-wifi-phy.h>
#include <sys/prctl.h>

#include <csignal>
#include <cstdio>
#include <deque>
#include <numbers>
#include <optional>
#include <span>
#include <vector>

#include "clocks.h"

using namespace ns3;

namespace {

enum Losses { kGiven, kPathLoss, kNakagami, kJakes };
enum Verdict { kNoAttempt = -1, kLost, kAcknowledged };
constexpr uint16_t kExperimentalEtherType = 0x88B5;

struct Settings {
  double cells, clients, slots, period_us, slot_us, payload, data_rate, losses;
  double tx_power, reference_loss, path_loss_exponent, nakagami_m, doppler, overhear;
};

struct Waiting {
  double client, reliability, slots_left;
};

struct Counts {
  double frames, received, crowded_out, busy_us;
};

[[noreturn]] void Fail(const char* cause) {
  std::fprintf(stderr, "%s\n", cause);
  std::_Exit(1);
}

template <typename T>
bool Read(T* first, size_t count) {
  return std::fread(first, sizeof(T), count, stdin) == count;
}

// Only one frame is ever in the air, and stations send nothing but ACKs, so what a bystander hears changes
// no outcome. This PHY sends to one station alone, which makes an attempt's cost independent of their number.
class AimedPhy : public YansWifiPhy {
 public:
  static TypeId GetTypeId() {
    static TypeId id = TypeId("wtgym::AimedPhy").SetParent<YansWifiPhy>().AddConstructor<AimedPhy>();
    return id;
  }

  void StartTx(Ptr<const WifiPpdu> ppdu) override {
    link->Send(this, ppdu, GetTxPowerForTransmission(ppdu) + GetTxGain());
  }

  Ptr<YansWifiChannel> link;
};

struct AimedPhyHelper : YansWifiPhyHelper {
  AimedPhyHelper() { m_phys.front().SetTypeId(AimedPhy::GetTypeId()); }
};

Ptr<PropagationLossModel> MakeLossModel(const Settings& s) {
  auto loss = CreateObject<LogDistancePropagationLossModel>();
  loss->SetReference(1, s.reference_loss);
  loss->SetPathLossExponent(s.path_loss_exponent);
  if (s.losses == double{kNakagami}) {
    DoubleValue m(s.nakagami_m);
    loss->SetNext(CreateObjectWithAttributes<NakagamiPropagationLossModel>("m0", m, "m1", m, "m2", m));
  } else if (s.losses == double{kJakes}) {
    Config::SetDefault("ns3::JakesProcess::DopplerFrequencyHz", DoubleValue(s.doppler));
    loss->SetNext(CreateObject<JakesPropagationLossModel>());
  }
  return loss;
}

class Cell {
 public:
  Cell(const Settings& settings, const std::vector<double>& distances, double run) : settings_(settings) {
    RngSeedManager::SetRun(static_cast<uint64_t>(run));
    auto loss = MakeLossModel(settings);
    int64_t stream = loss->AssignStreams(0);
    auto hub = MakeChannel(loss);
    access_point_ = MakeDevice(hub, Vector(0, 0, 0), stream);
    for (double distance : distances) {
      double angle = 2 * std::numbers::pi * static_cast<double>(stations_.size()) / settings.clients;
      auto link = settings.overhear ? hub : MakeChannel(loss);
      auto station =
          MakeDevice(link, Vector(distance * std::cos(angle), distance * std::sin(angle), 0), stream);
      if (link != hub) link->Add(PhyOf(access_point_));
      // Jakes draws a link's fading when first asked. Asking now keeps it independent of the schedule.
      loss->CalcRxPower(0, PhyOf(access_point_)->GetMobility(), PhyOf(station)->GetMobility());
      auto errors = CreateObject<RateErrorModel>();
      errors->SetUnit(RateErrorModel::ERROR_UNIT_PACKET);
      stream += errors->AssignStreams(stream);
      if (settings.losses == double{kGiven}) station->GetPhy()->SetPostReceptionErrorModel(errors);
      Trace(station->GetMac(), "MacRx", &Cell::OnReceived);
      stations_.push_back({station, errors});
    }
    Trace(access_point_->GetPhy(), "PhyTxBegin", &Cell::OnFrame);
    Trace(access_point_->GetMac(), "AckedMpdu", &Cell::OnAcknowledged);
    Trace(access_point_->GetMac(), "DroppedMpdu", &Cell::OnDropped);
  }

  // Spend the next slot on a packet. An attempt that is held up holds up the next; one that would begin a
  // whole slot late, or could end after the deadline, is not made.
  Verdict Serve(const Waiting& packet, int64_t asked_at) {
    auto phy = access_point_->GetPhy();
    Time medium_free =
        access_point_->GetMac()->GetChannelAccessManager()->GetAccessGrantStart() - phy->GetSifs();
    Time start = std::max({StartOf(slot_), Simulator::Now(), medium_free});
    Time latest_end = start + MicroSeconds(static_cast<uint64_t>(settings_.slot_us));
    if (start >= StartOf(slot_ + 1) || latest_end > StartOf(asked_at + std::llround(packet.slots_left))) {
      ++counts_.crowded_out;
      return kNoAttempt;
    }
    auto& [station, errors] = stations_.at(static_cast<size_t>(packet.client));
    errors->SetRate(1 - packet.reliability);
    PhyOf(access_point_)->link = PhyOf(station)->link;
    verdict_.reset();
    Simulator::Schedule(start - Simulator::Now(), [this, to = station->GetAddress()] {
      access_point_->Send(Create<Packet>(static_cast<uint32_t>(settings_.payload)), to,
                          kExperimentalEtherType);
    });
    Simulator::Run();
    if (!verdict_) Fail("an attempt was neither acknowledged nor dropped");
    if (Simulator::Now() > latest_end) Fail("an attempt took longer than a slot");
    counts_.busy_us += (Simulator::Now() - start).ToDouble(Time::US);
    return *verdict_;
  }

  // Serve the queue in order for some slots, each packet until it is acknowledged, and reply.
  void Play(int64_t slots, std::span<const double> queue) {
    for (int64_t first = slot_; slot_ < first + slots; ++slot_) {
      double verdict = kNoAttempt;
      if (!queue.empty()) verdict = Serve({queue[0], queue[1], queue[2]}, first);
      if (verdict == double{kAcknowledged}) queue = queue.subspan(3);
      std::fwrite(&verdict, sizeof verdict, 1, stdout);
    }
    std::fwrite(&counts_, sizeof counts_, 1, stdout);
  }

 private:
  static Ptr<AimedPhy> PhyOf(Ptr<WifiNetDevice> device) { return StaticCast<AimedPhy>(device->GetPhy()); }

  static Ptr<YansWifiChannel> MakeChannel(Ptr<PropagationLossModel> loss) {
    auto channel = CreateObject<YansWifiChannel>();
    channel->SetPropagationLossModel(loss);
    channel->SetPropagationDelayModel(CreateObject<ConstantSpeedPropagationDelayModel>());
    return channel;
  }

  Ptr<WifiNetDevice> MakeDevice(Ptr<YansWifiChannel> channel, Vector position, int64_t& stream) const {
    auto node = CreateObject<Node>();
    auto place = CreateObject<ConstantPositionMobilityModel>();
    place->SetPosition(position);
    node->AggregateObject(place);
    AimedPhyHelper phy;
    phy.SetChannel(channel);
    phy.Set("TxPowerStart", DoubleValue(settings_.tx_power));
    phy.Set("TxPowerEnd", DoubleValue(settings_.tx_power));
    phy.DisablePreambleDetectionModel();  // It cuts off at -82 dBm, and leaks memory below that.
    WifiMacHelper mac;
    mac.SetType("ns3::AdhocWifiMac", "FrameRetryLimit", UintegerValue(1));
    WifiHelper wifi;
    wifi.SetStandard(WIFI_STANDARD_80211b);
    std::string rate = settings_.data_rate == 5.5 ? "5_5" : std::to_string(std::lround(settings_.data_rate));
    wifi.SetRemoteStationManager("ns3::ConstantRateWifiManager", "DataMode",
                                 StringValue("DsssRate" + rate + "Mbps"));
    auto devices = wifi.Install(phy, mac, node);
    stream += WifiHelper::AssignStreams(devices, stream);
    auto device = StaticCast<WifiNetDevice>(devices.Get(0));
    device->GetMac()->GetTxop()->SetMinCw(0);
    device->GetMac()->GetTxop()->SetMaxCw(0);
    PhyOf(device)->link = channel;
    node->Initialize();
    return device;
  }

  template <typename Method>
  void Trace(Ptr<Object> source, const char* name, Method method) {
    if (!source->TraceConnectWithoutContext(name, MakeCallback(method, this)))
      Fail("a trace source is missing");
  }

  Time StartOf(int64_t slot) const {
    auto [period, place] = std::lldiv(slot, std::llround(settings_.slots));
    // Jakes' oscillators all start in phase, and fade far more deeply than Rayleigh until they have spread.
    int64_t origin_us = settings_.losses == double{kJakes} ? std::llround(1e9 / settings_.doppler) : 0;
    return MicroSeconds(origin_us + period * std::llround(settings_.period_us) +
                        place * std::llround(settings_.slot_us));
  }

  void OnFrame(Ptr<const Packet>, double) { ++counts_.frames; }
  void OnReceived(Ptr<const Packet>) { ++counts_.received; }
  void OnAcknowledged(Ptr<const WifiMpdu>) { Decide(kAcknowledged); }
  void OnDropped(WifiMacDropReason, Ptr<const WifiMpdu>) { Decide(kLost); }

  void Decide(Verdict verdict) {
    verdict_ = verdict;
    Simulator::Stop();
  }

  Settings settings_;
  Ptr<WifiNetDevice> access_point_;
  std::vector<std::pair<Ptr<WifiNetDevice>, Ptr<RateErrorModel>>> stations_;
  int64_t slot_ = 0;
  std::optional<Verdict> verdict_;
  Counts counts_{};
};

}  // namespace

int main() {
  prctl(PR_SET_PDEATHSIG, SIGKILL);  // Even if it hangs, it does not outlive Python.
  Settings settings;
  if (!Read(&settings, 1)) Fail("there are no settings on standard input");
  std::vector<double> distances(static_cast<size_t>(settings.clients));
  std::vector<double> runs(static_cast<size_t>(settings.cells)), rows;
  if (!Read(distances.data(), distances.size()) || !Read(runs.data(), runs.size()))
    Fail("settings are missing");
  auto clocks = CreateObject<Clocks>();
  Simulator::SetImplementation(clocks);
  std::deque<Cell> cells;
  for (double run : runs) {
    clocks->Use(cells.size());
    cells.emplace_back(settings, distances, run);
  }
  for (double head[2]; Read(head, 2); std::fflush(stdout)) {
    size_t width = 1 + 3 * static_cast<size_t>(head[1]);
    rows.resize(width * cells.size());
    if (!Read(rows.data(), rows.size())) break;
    for (size_t k = 0; k < cells.size(); ++k) {
      clocks->Use(k);
      cells[k].Play(std::llround(head[0]), {&rows[k * width] + 1, 3 * static_cast<size_t>(rows[k * width])});
    }
  }
  std::_Exit(0);
}
