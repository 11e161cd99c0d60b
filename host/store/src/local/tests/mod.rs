mod crash;
mod damage;
mod faulty_disk;
