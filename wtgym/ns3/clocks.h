// ns-3 has one simulator a process. This one stands for several, each with its own time and events, so that
// independent runs can share a process: switching between processes in every slot would double their time.

#pragma once

#include <ns3/default-simulator-impl.h>
#include <ns3/object-factory.h>

#include <vector>

class Clocks : public ns3::SimulatorImpl {
  using EventId = ns3::EventId;
  using Event = ns3::EventImpl*;
  using Time = ns3::Time;

 public:
  // From now on, all of ns-3 sees this clock. The next unused index makes a new one.
  void Use(size_t index) {
    if (index == clocks_.size()) {
      clocks_.push_back(ns3::CreateObject<ns3::DefaultSimulatorImpl>());
      clocks_.back()->SetScheduler(ns3::ObjectFactory("ns3::MapScheduler"));
    }
    now_ = ns3::PeekPointer(clocks_.at(index));
  }

  void SetScheduler(ns3::ObjectFactory) override {}
  void Destroy() override { now_->Destroy(); }
  void Run() override { now_->Run(); }
  void Stop() override { now_->Stop(); }
  EventId Stop(const Time& delay) override { return now_->Stop(delay); }
  EventId Schedule(const Time& delay, Event event) override { return now_->Schedule(delay, event); }
  void ScheduleWithContext(uint32_t context, const Time& delay, Event event) override {
    now_->ScheduleWithContext(context, delay, event);
  }
  EventId ScheduleNow(Event event) override { return now_->ScheduleNow(event); }
  EventId ScheduleDestroy(Event event) override { return now_->ScheduleDestroy(event); }
  void Remove(const EventId& id) override { now_->Remove(id); }
  void Cancel(const EventId& id) override { now_->Cancel(id); }
  bool IsFinished() const override { return now_->IsFinished(); }
  bool IsExpired(const EventId& id) const override { return now_->IsExpired(id); }
  Time Now() const override { return now_->Now(); }
  Time GetDelayLeft(const EventId& id) const override { return now_->GetDelayLeft(id); }
  Time GetMaximumSimulationTime() const override { return now_->GetMaximumSimulationTime(); }
  uint32_t GetSystemId() const override { return now_->GetSystemId(); }
  uint32_t GetContext() const override { return now_->GetContext(); }
  uint64_t GetEventCount() const override { return now_->GetEventCount(); }

 private:
  std::vector<ns3::Ptr<ns3::SimulatorImpl>> clocks_;
  ns3::SimulatorImpl* now_ = nullptr;
};
